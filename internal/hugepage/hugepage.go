// Package hugepage allocates buffers of many megabytes that are about to be filled.
package hugepage

// Make returns zeros. Where the system has huge pages, their first use takes far fewer faults.
func Make(size int) []byte {
	const worthwhile = 4 << 20
	buf := make([]byte, size)
	if size >= worthwhile {
		advise(buf)
	}
	return buf
}
