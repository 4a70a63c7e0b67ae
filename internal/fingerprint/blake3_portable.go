//go:build !amd64 || purego

package fingerprint

const blake3Lanes = 1

func sumBLAKE3Lanes(sums []Sum, messages [][]byte) { BLAKE3.sumSingly(sums, messages) }
