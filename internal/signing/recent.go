package signing

import (
	"crypto"
	"crypto/ed25519"
	"encoding/binary"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/keys"
)

func recentMessage(run uint64, r body.Recent) []byte {
	return slices.Concat([]byte("par3cast recent\x00"), binary.LittleEndian.AppendUint64(nil, run), r.Claims())
}

// SignRecent returns the proof for the names of a run's batches.
func SignRecent(id *keys.Identity, run uint64, r body.Recent) (string, error) {
	proof, err := id.Signer().Sign(nil, recentMessage(run, r), crypto.Hash(0))
	return string(proof), err
}

// VouchesFor reports whether a key is trusted, and has signed the names of a run's batches.
func (t Trust) VouchesFor(key []byte, run uint64, r body.Recent) bool {
	if len(key) != ed25519.PublicKeySize || t.CheckKey(key) != nil {
		return false
	}
	return ed25519.Verify(key, recentMessage(run, r), []byte(r.Proof))
}
