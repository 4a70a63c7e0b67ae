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
	return r.in.Dir.Replace(name, func(w io.Writer) error {
		_, err := fmt.Fprintln(w, signer)
		return err
	})
}

// checkOthers fails if a change would replace what the mirror of another signer has delivered.
// It could then delete that.
func (r *Replica) checkOthers(c *change, signer string) error {
	if signer == "" || len(c.manifest.Items) == 0 {
		return nil
	}
	for _, work := range workdir.List(r.in.Dir) {
		if !strings.HasPrefix(work, workPrefix) {
			continue
		}
		owner, err := r.in.ownerOf(inWork(work, signerName))
		if err != nil {
			return err
		}
		if owner == "" || owner == signer {
			continue
		}
		theirs, _ := readListing(r.in.Dir, inWork(work, listingName)) // one that is lost protects nothing
		for e := range c.manifest.AllEntries() {
			if taken := theirs.entries.find(e.Path); taken != nil && !(taken.IsDir() && e.IsDir()) {
				ownerFile := filepath.Join(r.in.Dir.Name(), inWork(work, signerName))
				return &SignerError{Signer: signer, Owner: owner, Path: e.Path, OwnerFile: ownerFile}
			}
		}
	}
	return nil
}
