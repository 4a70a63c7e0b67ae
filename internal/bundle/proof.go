package bundle

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/packetio"
)

// ProofSuffix ends the name of the file that keeps a [Proof] beside a saved set.
const ProofSuffix = ".manifest"

const proofMagic = "P3CPROOF"

// A Proof lets a bundle's signature vouch for its files without the bundle: the signature covers
// the index, which has the hash of the manifest, which has those of the files.
type Proof struct {
	Packets  []packetio.Packet // the index and the signatures
	Manifest []byte
}

// Write writes the proof's file.
func (p Proof) Write(w io.Writer) error {
	var packets []byte
	for _, packet := range p.Packets {
		packets = append(packets, packet.Bytes()...)
	}
	f := Fields(proofMagic)
	f.Uint(formatVersion)
	f.Text(string(packets))
	f.Bytes(p.Manifest)
	_, err := w.Write(f)
	return err
}

// ParseProof reads a proof's file.
func ParseProof(content []byte) (Proof, error) {
	rest, isProof := bytes.CutPrefix(content, []byte(proofMagic))
	r := ReadFields(rest)
	r.Require(isProof)
	if version := r.Uint(math.MaxUint64); version > formatVersion {
		return Proof{}, fmt.Errorf("a later par3cast wrote it, in format %d", version)
	}
	packets := packetio.ParseAll(nil, [][]byte{r.take(r.Count(1))}, packetio.Standard)
	r.Require(len(packets) > 0)
	return Proof{Packets: packets, Manifest: r.rest}, r.Err()
}

// Vouches returns the trusted signatures by which a tree is just what the bundle has delivered.
func (p Proof) Vouches(saved *inputset.Tree, trust signing.Trust, l Limits) ([]body.Signature, error) {
	catalog := inputset.NewCatalog(p.Packets[0])
	for _, packet := range p.Packets {
		catalog.Add(packet)
	}
	valid, err := trust.Verify(catalog, catalog.All())
	if err != nil {
		return nil, err
	}
	signed, err := catalog.Tree()
	if err != nil {
		return nil, err
	}
	if !IsBundle(signed) || !hasContent(signed, p.Manifest) {
		return nil, errors.New("it is not the manifest that was signed")
	}
	m, err := Parse(p.Manifest, l)
	if err != nil {
		return nil, err
	}
	entries, _ := m.Entries()
	if saved.Dialect != packetio.Standard || saved.Absolute || !slices.EqualFunc(entries, saved.Entries, isSavedAs) {
		return nil, errors.New("it lists other files than the set has")
	}
	return valid, nil
}

func hasContent(signed *inputset.Tree, manifest []byte) bool {
	e := &signed.Entries[len(signed.Entries)-1]
	return e.Size == int64(len(manifest)) && signed.NewChecker().Verify(context.Background(), e, bytes.NewReader(manifest)) == nil
}

func isSavedAs(listed, saved inputset.Entry) bool {
	return listed.Name == saved.Name && listed.Parent == saved.Parent && listed.Kind == saved.Kind &&
		listed.Target == saved.Target && listed.Size == saved.Size && listed.Hash == saved.Hash && !saved.Unprotected() &&
		listed.Stored(packetio.Standard) == saved.Stored(packetio.Standard)
}
