//go:build !amd64 || purego

package fingerprint

const hasBLAKE3Lanes = false

func sumBLAKE3Lanes(sums []Sum, messages [][]byte) { BLAKE3.sumSingly(sums, messages) }
