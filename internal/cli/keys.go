package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/keys"
)

// keyFlags are the flags that say who we are and whom we accept.
type keyFlags struct {
	identity string
	trust    []string
}

func (k *keyFlags) add(f *pflag.FlagSet, insecure *bool) {
	f.Var(single(&k.identity, "F.key"), "identity", "our private key, for QUIC (default a new one for this run)")
	f.StringArrayVar(&k.trust, "trust", nil, "accept the QUIC peer with this public key, as a file `F.pub` or an ID; may be repeated")
	f.BoolVar(insecure, "insecure", false, "accept any QUIC peer")
}

func (k *keyFlags) load() (id *keys.Identity, trusted []keys.PublicKey, err error) {
	if k.identity != "" {
		if id, err = readKeys(k.identity, keys.ParseIdentity); err != nil {
			return nil, nil, err
		}
	}
	for _, name := range k.trust {
		if key, err := keys.ParseID(name); err == nil {
			trusted = append(trusted, key)
			continue
		}
		more, err := readKeys(name, keys.ParsePublic)
		if err != nil {
			return nil, nil, err
		}
		trusted = append(trusted, more...)
	}
	return id, trusted, nil
}

func readKeys[K *keys.Identity | []keys.PublicKey](name string, parse func([]byte) (K, error)) (K, error) {
	const largestFile = 16 << 20
	f, err := os.Open(name)
	if err != nil {
		return nil, hinted(fmt.Errorf("cannot read the key: %w", err), "to make a pair of keys: par3send keygen NAME")
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, largestFile))
	if err != nil {
		return nil, fmt.Errorf("cannot read the key: %w", err)
	}
	key, err := parse(text)
	switch stem := keyStem(name); {
	case errors.Is(err, keys.ErrPrivate):
		return nil, hinted(fmt.Errorf("%s: %w", name, err), "a private key stays on its own machine; give its public half: --trust "+stem+".pub")
	case errors.Is(err, keys.ErrPublic):
		return nil, hinted(fmt.Errorf("%s: %w", name, err), "give its private half: --identity "+stem+".key")
	case err != nil:
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return key, nil
}

func keyStem(name string) string { return strings.TrimSuffix(strings.TrimSuffix(name, ".key"), ".pub") }

// keySetup is the commands that make a QUIC transfer work.
func keySetup(url string) []string {
	return []string{
		"make keys, and give each machine the other's .pub file:",
		"  par3recv keygen receiver",
		"  par3send keygen sender",
		"  par3recv --listen " + url + " --out DIR --identity receiver.key --trust sender.pub",
		"  par3send PATH... --to " + url + " --identity sender.key --trust receiver.pub",
		"or, to accept any peer, add --insecure",
	}
}

func newKeygenCommand(out *output) *cobra.Command {
	return &cobra.Command{
		Use:     "keygen NAME",
		Short:   "Write NAME.key and NAME.pub",
		Long:    "Write a private key to NAME.key, for --identity, and its public key to NAME.pub,\nfor a peer's --trust. No file is overwritten.",
		Example: "  " + out.program + " keygen office",
		Args:    cobra.ExactArgs(1),
		RunE:    action(func(_ *cobra.Command, args []string) error { return keygen(out, keyStem(args[0])) }),
	}
}

func keygen(out *output, stem string) error {
	if stem == "" || os.IsPathSeparator(stem[len(stem)-1]) {
		return usageError{errors.New("the keys need a name")}
	}
	id, err := keys.Generate()
	if err != nil {
		return err
	}
	private, public := stem+".key", stem+".pub"
	if err := writeNew(private, id.Encode(), 0o600); err != nil {
		return err
	}
	if err := writeNew(public, id.Public().Encode(), 0o644); err != nil {
		return errors.Join(err, os.Remove(private))
	}
	out.say(fmt.Sprintf("wrote %s, which stays here, and %s, for peers to --trust; the key's ID is %v", private, public, id))
	out.record(keyEvent{kind{"key"}, id.String(), private, public})
	return nil
}

func writeNew(name string, content []byte, mode fs.FileMode) error {
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return hinted(fmt.Errorf("%s exists, and keys are never overwritten", name), "choose another name, or remove the old pair first")
	} else if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(name))
	}
	return nil
}
