package replica

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/par3cast/par3cast/internal/workdir"
)

// signerName has the ID of the key that the mirror belongs to. It is a file of its own, so
// that deleting it hands the mirror to the next signer.
const signerName = "signer"

// A SignerError reports an update whose signer may not change what another has delivered.
type SignerError struct {
	Signer, Owner string
	Path          string // empty if the whole mirror is the other's
	OwnerFile     string // that names the owner
}

func (e *SignerError) Error() string {
	what := "the mirror"
	if e.Path != "" {
		what = fmt.Sprintf("%q", e.Path)
	}
	return fmt.Sprintf("it is signed with the key %s, and %s belongs to the key %s; to hand that over, delete %q",
		e.Signer, what, e.Owner, e.OwnerFile)
}

func (d Directory) ownerOf(signerFile string) (string, error) {
	content, err := d.Dir.ReadFile(signerFile)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return strings.TrimSpace(string(content)), err
}

// CheckSigner fails if the mirror belongs to another key. Where no signature counts, it never does.
func (r *Replica) CheckSigner(signer string) error {
	name := r.work.File(signerName)
	owner, err := r.in.ownerOf(name)
	if err != nil || signer == "" || owner == "" || owner == signer {
		return err
	}
	return &SignerError{Signer: signer, Owner: owner, OwnerFile: filepath.Join(r.in.Dir.Name(), name)}
}

// claim makes the mirror a signer's, unless it has one.
func (r *Replica) claim(signer string) error {
	name := r.work.File(signerName)
	if owner, err := r.in.ownerOf(name); err != nil || signer == "" || owner != "" {
		return err
	}
	err := r.in.Dir.Replace(name, func(w io.Writer) error {
		_, err := fmt.Fprintln(w, signer)
		return err
	})
	return errors.Join(err, r.work.Sync())
}

// An OvertakenError reports an update that would undo what another mirror has delivered since it was made.
type OvertakenError struct{ Path string }

func (e *OvertakenError) Error() string {
	return fmt.Sprintf("it is older than the mirror that has delivered %q", e.Path)
}

// checkOthers fails if a change would replace what another mirror has delivered later, or under
// another signer's key.
func (r *Replica) checkOthers(c *change, signer string) error {
	if len(c.manifest.Items) == 0 {
		return nil
	}
	for _, work := range workdir.List(r.in.Dir) {
		if !strings.HasPrefix(work, workPrefix) || inWork(work, listingName) == r.work.File(listingName) {
			continue
		}
		owner, err := r.in.ownerOf(inWork(work, signerName))
		if err != nil {
			return err
		}
		theirs, _ := readListing(r.in.Dir, inWork(work, listingName)) // one that is lost protects nothing
		isAnothers := signer != "" && owner != "" && owner != signer
		path, isShared := c.firstOverlap(theirs.entries)
		switch {
		case !isShared:
		case isAnothers:
			ownerFile := filepath.Join(r.in.Dir.Name(), inWork(work, signerName))
			return &SignerError{Signer: signer, Owner: owner, Path: path, OwnerFile: ownerFile}
		case theirs.version.Made > c.manifest.To.Made:
			return &OvertakenError{Path: path}
		}
	}
	return nil
}

// firstOverlap finds an item that would replace an entry of another tree, or give its directory another mode.
func (c *change) firstOverlap(other entries) (path string, found bool) {
	for e := range c.manifest.AllEntries() {
		if taken := other.find(e.Path); taken != nil && (!taken.IsDir() || !e.IsDir() || taken.Mode != e.Mode) {
			return e.Path, true
		}
	}
	return "", false
}
