package body

import (
	"reflect"
	"testing"
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// A roundTrip parses a packet and encodes it again. It returns nil for one that is malformed.
type roundTrip func(packetio.Packet) []byte

func via[
	B Start | File | Directory | Root | Link | Unix | Path | External | Index | Map |
		Announcement | Answer | Receipt | Signature | Manifest | Matrix,
](
	parse func(packetio.Packet) (B, error), encode func(B, packetio.Dialect) []byte,
) roundTrip {
	return func(p packetio.Packet) []byte {
		if b, err := parse(p); err == nil {
			return encode(b, p.Dialect())
		}
		return nil
	}
}

func encodeMatrix(m Matrix, d packetio.Dialect) []byte {
	_, encoded := m.Encode(d)
	return encoded
}

const fuzzBlockSize = 100

var roundTrips = map[packetio.Type]roundTrip{
	TypeStart:     via(ParseStart, Start.Encode),
	TypeDirectory: via(ParseDirectory, Directory.Encode),
	TypeRoot:      via(ParseRoot, Root.Encode),
	TypeLink:      via(ParseLink, Link.Encode),
	TypeUnix:      via(ParseUnix, Unix.Encode),
	TypeFFT:       via(ParseMatrix, encodeMatrix),
	TypeSparse:    via(ParseMatrix, encodeMatrix),
	TypeCauchy:    via(ParseMatrix, encodeMatrix),
	TypeFile: via(func(p packetio.Packet) (File, error) { return ParseFile(p, fuzzBlockSize) },
		func(f File, d packetio.Dialect) []byte { return f.Encode(d, fuzzBlockSize) }),
	TypePath:         via(ParsePath, func(b Path, _ packetio.Dialect) []byte { return b.Encode() }),
	TypeExternal:     via(ParseExternal, func(b External, _ packetio.Dialect) []byte { return b.Encode() }),
	TypeIndex:        via(ParseIndex, func(b Index, _ packetio.Dialect) []byte { return b.Encode() }),
	TypeMap:          via(ParseMap, func(b Map, _ packetio.Dialect) []byte { return b.Encode() }),
	TypeAnnouncement: via(ParseAnnouncement, func(b Announcement, _ packetio.Dialect) []byte { return b.Encode() }),
	TypeAnswer:       via(ParseAnswer, func(b Answer, _ packetio.Dialect) []byte { return b.Encode() }),
	TypeManifest:     via(ParseManifest, func(b Manifest, _ packetio.Dialect) []byte { return b.Encode() }),
	TypeReceipt:      via(ParseReceipt, func(b Receipt, _ packetio.Dialect) []byte { return b.Encode() }),
	TypeSignature:    via(ParseSignature, func(b Signature, _ packetio.Dialect) []byte { return b.Encode() }),
}

// FuzzBodies gives the same bytes to every parser. What one accepts must encode
// to a body that comes back unchanged.
func FuzzBodies(f *testing.F) {
	refs := []packetio.Ref{{1}, {2}}
	for _, d := range []packetio.Dialect{packetio.Standard, packetio.Draft2021} {
		for _, seed := range [][]byte{
			Start{BlockSize: 64, Generator: []byte{0x2d, 0}}.Encode(d),
			File{Name: "a", Options: refs, Chunks: []Chunk{{Length: 250}, {Length: 7, Unprotected: true}}}.Encode(d, fuzzBlockSize),
			Directory{Name: "d", Listing: Listing{Children: refs}}.Encode(d),
			Root{Blocks: 3, Listing: Listing{Children: refs}}.Encode(d),
			Link{Name: "l", Target: "../t"}.Encode(d),
			Unix{Attributes: Attributes{Mode: 0o644, ModTime: time.Unix(1, 0), Owner: Owner{HasIDs: true, User: "u"}, Xattrs: Xattrs("").With("k", "v")}}.Encode(d),
			encodeMatrix(Matrix{Code: FFT, LogRows: 9, Cohorts: 300}, d),
			Path{Path: "a/b", Options: refs}.Encode(),
			Index{}.Encode(),
			Map{{Length: 1}, {FirstKey: 2, Length: 3}}.Encode(),
			Announcement{Label: "l", Signer: "k", Age: time.Second, Piece: LastPiece, Question: Question{Patience: time.Second}}.Encode(),
			Manifest{Offset: 1, Files: []ListedFile{{Suffix: ".vol0+1", Count: 1, HasManifest: true}}}.Encode(),
			Announcement{Probe: Probe{Clock: time.Second, Named: NamesOf([]uint64{1}), Loss: 0.1, CallsOneIn: 1}}.Encode(),
			Answer{Run: 1, Reason: "no"}.Encode(),
			Answer{Run: 1, Arrived: time.Hour, Held: time.Millisecond, Has: 2, Fresh: 3, IsOverrun: true}.Encode(),
			Receipt{Receivers: []uint64{1}}.Encode(),
			Signature{Label: "l"}.Encode(),
		} {
			f.Add(isDraft(d), seed)
		}
	}
	f.Fuzz(func(t *testing.T, draft bool, data []byte) {
		d := map[bool]packetio.Dialect{true: packetio.Draft2021}[draft]
		p := d.New(packetio.SetID{}, TypeFile, data)
		_, _ = ParseFAT(p)
		_, _ = ParseName(p)
		_, _ = ParseData(p)
		_, _ = ParseRecovery(p)
		for kind, again := range roundTrips {
			if once := again(d.New(packetio.SetID{}, kind, data)); once != nil {
				if twice := again(d.New(packetio.SetID{}, kind, once)); !reflect.DeepEqual(once, twice) {
					t.Errorf("%v: %x became %x", kind, once, twice)
				}
			}
		}
	})
}
