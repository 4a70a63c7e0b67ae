package fingerprint

import (
	"fmt"
	"hash/crc64"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cloudflare/circl/simd/keccakf1600"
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

func TestLanesMatchTheLibraries(t *testing.T) {
	if blake3Width() != blake3Lanes || keccakf1600.IsEnabledX4() && k12Width() != k12Lanes {
		t.Error("the lanes failed their start-up check")
	}
	data := make([]byte, 10_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	sizes := []int{1023, 1024, 1025, 1376, 1408, 2048, 2049, 3072, 5000, 8190, 8191, 8192, 9000}
	for size := range 340 {
		sizes = append(sizes, size)
	}
	var messages [][]byte
	for i, size := range sizes {
		for lane := range 3 + i%19 {
			messages = append(messages, data[lane*7:][:size])
		}
	}
	for _, family := range []Family{BLAKE3, K12} {
		sums := make([]Sum, len(messages))
		family.SumEach(sums, messages)
		for i, message := range messages {
			if sums[i] != family.Sum(message) {
				t.Fatalf("family %d: a message of %d bytes hashes differently in a lane", family, len(message))
			}
		}
	}
}

func BenchmarkPackets(b *testing.B) {
	messages, sums := slices.Collect(slices.Chunk(make([]byte, 64*1376), 1376)), make([]Sum, 64)
	for name, sum := range map[string]func([]Sum, [][]byte){
		"blake3/singly": BLAKE3.sumSingly, "blake3/lanes": BLAKE3.SumEach, "k12/singly": K12.sumSingly, "k12/lanes": K12.SumEach,
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(64 * 1376)
			for b.Loop() {
				sum(sums, messages)
			}
		})
	}
}

func TestRollerMatchesCRC(t *testing.T) {
	data := make([]byte, 700)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, family := range []Family{BLAKE3, K12} {
		for _, window := range []int{1, 40, 500, 700} {
			windows := 0
			for at, crc := range family.NewRoller(window).Each(data) {
				if windows++; crc != family.CRC(data[at:at+window]) {
					t.Fatalf("family %d: window of %d at %d is wrong", family, window, at)
				}
			}
			if windows != len(data)-window+1 {
				t.Errorf("family %d: %d windows of %d", family, windows, window)
			}
		}
	}
}

func TestCRCMatchesTheLibrary(t *testing.T) {
	data := make([]byte, 20_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for size := 0; size <= len(data); size += 1 + size/5000*60 {
		if got, want := BLAKE3.CRC(data[:size]), crc64.Checksum(data[:size], crc64.MakeTable(crc64.ISO)); got != want {
			t.Fatalf("%d bytes: got %#x, want %#x", size, got, want)
		}
	}
}

func BenchmarkCRC(b *testing.B) {
	block := make([]byte, 128<<10)
	for name, crc := range map[string]func([]byte) uint64{"folded": crcISO, "table": func(b []byte) uint64 { return crc64.Checksum(b, isoTable) }} {
		b.Run(name, func(b *testing.B) {
			for b.SetBytes(int64(len(block))); b.Loop(); {
				crc(block)
			}
		})
	}
}

func BenchmarkStream(b *testing.B) {
	piece := make([]byte, 512<<10)
	for name, family := range map[string]Family{"blake3": BLAKE3, "k12": K12} {
		b.Run(name, func(b *testing.B) {
			h := family.New()
			for b.SetBytes(int64(len(piece))); b.Loop(); {
				_, _ = h.Write(piece)
			}
		})
	}
}
