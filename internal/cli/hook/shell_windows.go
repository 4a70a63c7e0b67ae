package hook

import (
	"context"
	"os/exec"
)

// shell is PowerShell, since cmd would paste a variable's value into the line.
func shell(ctx context.Context, line string) *exec.Cmd {
	return exec.CommandContext(ctx, "powershell", "-NoProfile", "-NonInteractive", "-Command", line)
}
