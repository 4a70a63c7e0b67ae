//go:build !linux

package source

import "os"

func openInput(name string) (*os.File, error) { return os.Open(name) }

func isReadable(string) bool { return false }
