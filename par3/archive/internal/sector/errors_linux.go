package sector

import "syscall"

// The last two are what file systems say of an inode that is damaged.
var diskFailures = []error{syscall.EIO, syscall.EUCLEAN, syscall.EBADMSG}
