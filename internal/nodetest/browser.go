package nodetest

import (
	"os"
	"os/exec"
)

const chromiumVariable = "PATCHBAY_CHROMIUM"

// Chromium returns the browser that test/clients/testdata/browser.mjs starts: the one
// that PATCHBAY_CHROMIUM names, or else the first on the PATH. It is empty if there is none.
func Chromium() string {
	for _, name := range []string{os.Getenv(chromiumVariable), "chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return ""
}
