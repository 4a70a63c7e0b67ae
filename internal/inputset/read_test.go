package inputset

import (
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

const d = packetio.Standard

// The bytes are those of par3cmdline.
func TestIndexMatchesTheReferenceClient(t *testing.T) {
	tree := Lay(d, 4, []Entry{{Name: "a", Parent: Top, Size: 14, Attributes: body.NoAttributes}})
	if err := tree.NewChecker().Describe(t.Context(), &tree.Entries[0], strings.NewReader("\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d\x0e")); err != nil {
		t.Fatal(err)
	}
	if _, root := tree.Index(packetio.SetID{0x21, 0x69, 0xd8, 0x39, 0x68, 0xd5, 0x87, 0xa5}); hex.EncodeToString(root[:]) != "2f1b717ca32c250c10c339983be594be" {
		t.Errorf("the Root is %x", root)
	}
}

type forger struct{ *Catalog }

func (f forger) add(t packetio.Type, encoded []byte) packetio.Ref {
	p := d.New(packetio.SetID{}, t, encoded)
	f.Add(p)
	return p.Ref()
}

func (f forger) file(chunks ...body.Chunk) packetio.Ref {
	return f.add(body.TypeFile, body.File{Name: "a", Hash: [16]byte{1}, Chunks: chunks}.Encode(d, 100))
}

func (f forger) dir(name string, children ...packetio.Ref) packetio.Ref {
	return f.add(body.TypeDirectory, body.Directory{Name: name, Listing: body.Listing{Children: children}}.Encode(d))
}

func TestClaimsAreChecked(t *testing.T) {
	type refs = []packetio.Ref
	for want, children := range map[string]func(forger) refs{
		"blocks that the set does not have": func(f forger) refs { return refs{f.file(body.Chunk{Length: 200, FirstBlock: 9})} },
		"set does not have":                 func(f forger) refs { return refs{f.file(body.Chunk{Length: 200, FirstBlock: 1<<64 - 1})} },
		"tail lies outside":                 func(f forger) refs { return refs{f.file(body.Chunk{Length: 50, Tail: body.Tail{Offset: 51}})} },
		"absurd":                            func(f forger) refs { return refs{f.file(body.Chunk{Length: 1 << 63, Unprotected: true})} },
		"two entries named":                 func(f forger) refs { return refs{f.file(), f.dir("a")} },
		"malformed PAR FIL":                 func(f forger) refs { return refs{f.add(body.TypeFile, []byte{1, 0, 'a', 0})} },
		"malformed PAR COM":                 func(f forger) refs { return refs{f.add(body.TypeComment, []byte{1, 0, 'a'})} },
		"incomplete":                        func(f forger) refs { return refs{f.dir("a", packetio.Ref{1})} },
		"entries": func(f forger) (level refs) {
			for range 60 {
				level = refs{f.dir("a", level...), f.dir("b", level...)}
			}
			return level
		},
		"nest more than": func(f forger) (top refs) { // each half is counted near the top
			var level refs
			for i := range MaxDepth + 1 {
				if level = (refs{f.dir(strconv.Itoa(i), level...)}); i%(MaxDepth/2) == 0 {
					top = append(top, level...)
				}
			}
			return top
		},
		"deep": func(f forger) (level refs) {
			for range 2 * MaxDepth {
				level = refs{f.dir("a", level...)}
			}
			return level
		},
	} {
		f := forger{NewCatalog(packetio.Packet{})}
		f.add(body.TypeStart, body.Start{BlockSize: 100}.Encode(d))
		f.add(body.TypeRoot, body.Root{Blocks: 10, Listing: body.Listing{Children: children(f)}}.Encode(d))
		if _, err := f.Tree(); err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, ErrIncomplete) != (want == "incomplete") {
			t.Errorf("got %v, want an error about %q", err, want)
		}
	}
}
