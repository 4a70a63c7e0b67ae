package bundle

import (
	"encoding/hex"
	"fmt"
	"iter"
	"regexp"
	"strconv"
	"strings"

	"github.com/par3cast/par3cast/internal/fingerprint"
)

// A MirrorID tells a mirror from all others. It is random.
type MirrorID [8]byte

func (id MirrorID) String() string { return hex.EncodeToString(id[:]) }

// A Version is one state of a mirror's tree. The zero value is that before the first update.
type Version struct {
	Number uint64
	// Made is in Unix milliseconds, and rises from version to version. Unlike the number, it
	// also does after the sender's state was restored from a backup.
	Made int64
	Tree fingerprint.Sum
}

// DigestTree returns the digest of a whole tree, whose entries come in order.
func DigestTree(entries iter.Seq[*Entry]) fingerprint.Sum {
	const longWrite = 256 << 10
	hasher := fingerprint.BLAKE3.New()
	var fields Fields
	for e := range entries {
		fields.Entry(e)
		if len(fields) >= longWrite {
			_, _ = hasher.Write(fields)
			fields = fields[:0]
		}
	}
	_, _ = hasher.Write(fields)
	return hasher.Finish()
}

// Ref returns what people call the version.
func (v Version) Ref() Ref {
	if v.Number == 0 {
		return Ref{}
	}
	return Ref{Number: v.Number, Check: hex.EncodeToString(v.Tree[:checkBytes])}
}

// checkBytes of the digest catch a typing error, or a version of another mirror.
const checkBytes = 3

// A Ref names a version in a few characters, such as "12-9f3a1c". The zero value is "0": nothing.
type Ref struct {
	Number uint64
	Check  string // empty if it was left out
	// WholeFiles says that the tree's files have been changed, so that an update cannot build on
	// their bytes. The text then ends in "-w".
	WholeFiles bool
}

func (r Ref) String() string {
	text := strconv.FormatUint(r.Number, 10)
	if r.Check != "" {
		text += "-" + r.Check
	}
	if r.WholeFiles {
		text += "-w"
	}
	return text
}

var refPattern = regexp.MustCompile(`^([0-9]{1,18})(?:-([0-9a-f]{6}))?(-w)?$`)

// ParseRef undoes String.
func ParseRef(text string) (Ref, error) {
	parts := refPattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil {
		return Ref{}, fmt.Errorf("%q is not a version such as 12-9f3a1c, nor 0", text)
	}
	number, err := strconv.ParseUint(parts[1], 10, 64)
	return Ref{Number: number, Check: parts[2], WholeFiles: parts[3] != ""}, err
}
