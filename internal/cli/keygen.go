package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/keys"
)

func newKeygenCommand(program string, out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "keygen NAME",
		Short: "Write NAME.key and NAME.pub",
		Long: `Write a private key to NAME.key, for --identity, and its public key to NAME.pub,
for a peer's --trust or --encrypt-to. No file is overwritten.`,
		Example: "  " + program + " keygen office",
		Args:    cobra.ExactArgs(1),
		RunE:    action(func(_ *cobra.Command, args []string) error { return keygen(out, keyStem(args[0])) }),
	}
}

func keygen(out *console.Console, stem string) error {
	if stem == "" || os.IsPathSeparator(stem[len(stem)-1]) {
		return usageError{errors.New("the keys need a name")}
	}
	id, err := keys.Generate()
	if err != nil {
		return err
	}
	private := stem + ".key"
	public := stem + ".pub"
	if err := writeNew(private, id.Encode(), 0o600); err != nil {
		return err
	}
	if err := writeNew(public, id.Public().Encode(), 0o644); err != nil {
		return errors.Join(err, os.Remove(private))
	}
	out.Sayf("wrote %s, which stays here, and %s, for peers to --trust; the key's ID is %v", private, public, id)
	out.Record(keyEvent{Key: id.String(), Private: private, Public: public})
	return nil
}

func writeNew(name string, content []byte, mode fs.FileMode) error {
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return hinted(fmt.Errorf("%s exists, and keys are never overwritten", name), "choose another name, or remove the old pair first")
	}
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(name))
	}
	return nil
}
