package safefs

import "syscall"

const largeFile = syscall.O_LARGEFILE
