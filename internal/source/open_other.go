//go:build !linux

package source

import "os"

func openInput(name string) (*os.File, error) { return os.Open(name) }
