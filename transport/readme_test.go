package transport

import (
	"errors"
	"os"
	"strings"
	"testing"
)

func TestReadmeHasTheExample(t *testing.T) {
	readme, errReadme := os.ReadFile("../README.md")
	examples, errExamples := os.ReadFile("example_test.go")
	_, example, _ := strings.Cut(string(examples), "func Example() {")
	example, _, found := strings.Cut(example, "\t// Output:")
	if err := errors.Join(errReadme, errExamples); err != nil || !found || !strings.Contains(string(readme), "func main() {"+example+"}") {
		t.Errorf("the README's sample is not the example that is run: %v", err)
	}
}
