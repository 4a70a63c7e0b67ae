package hugepage

import "golang.org/x/sys/unix"

func advise(buf []byte) {
	_ = unix.Madvise(buf, unix.MADV_HUGEPAGE) // small pages serve too
}
