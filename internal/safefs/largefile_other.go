//go:build !linux

package safefs

const largeFile = 0
