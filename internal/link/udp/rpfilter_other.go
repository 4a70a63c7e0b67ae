//go:build !linux

package udp

func reversePathDrops() uint64 { return 0 }

func reversePathSettings(nics) []string { return nil }
