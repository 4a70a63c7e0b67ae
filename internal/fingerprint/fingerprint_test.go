package fingerprint

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func TestVectors(t *testing.T) {
	for family, want := range map[Family]string{
		BLAKE3: "af1349b9f5f9a1a6a0404dea36dcc949 b90956c775a41001",
		K12:    "1ac2d450fc3b4205d19da7bfca1b3751 e3069283",
	} {
		if got := fmt.Sprintf("%x %x", family.Sum(nil), family.CRC([]byte("123456789"))); got != want {
			t.Errorf("family %d: got %s, want %s", family, got, want)
		}
	}
}

func TestReusedHasherMatchesSum(t *testing.T) {
	data := make([]byte, 300_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, family := range []Family{BLAKE3, K12} {
		h := family.New()
		for _, n := range []int{len(data), 0, 1376, 8192, 8193, 70_000, 5} {
			_, _ = h.Write(data[:n/3])
			_, _ = h.Write(data[n/3 : n])
			if h.Finish() != family.Sum(data[:n]) {
				t.Errorf("family %d: %d bytes hash differently as a stream", family, n)
			}
		}
	}
}
