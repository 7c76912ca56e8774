package chaosrun

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

// The test binary is also the router of its runs: one that misbehaves on request.
func TestMain(m *testing.M) {
	if len(os.Args) == 4 && os.Args[1] == "serve" {
		serve(os.Args[3])
		return
	}
	routertest.Main(m)
}

var hoard struct {
	files  []*os.File
	memory []byte
}

func serve(path string) {
	stopped, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	cfg, diagnostics := config.Load(config.Options{Path: path})
	if cfg == nil {
		panic(diagnostics.Err())
	}
	log := slog.New(slog.NewJSONHandler(os.Stderr, nil))
	router, err := patchbay.Start(cfg, patchbay.WithLogger(log))
	if err != nil {
		panic(err)
	}
	defer router.Close()
	for lab.Sleep(stopped, 10*time.Millisecond) == nil {
		if os.Remove("leak") == nil {
			for range 20 {
				file, _ := os.Open(path)
				hoard.files = append(hoard.files, file)
				go func() { <-stopped.Done() }()
			}
			hoard.memory = make([]byte, 16<<20)
			fmt.Fprintln(os.Stderr, cfg.Operations.AdminToken.Reveal())
		}
		if os.Remove("panic") == nil {
			panic("planted")
		}
	}
}

// misbehave has the first node do as named above.
func (r *run) misbehave(ctx context.Context, how string) error {
	request := filepath.Join(r.Dir, "node1", how)
	if err := os.WriteFile(request, nil, 0o600); err != nil {
		return err
	}
	return lab.Until(ctx, func() error {
		if _, err := os.Stat(request); err == nil {
			return os.ErrExist
		}
		return nil
	})
}

func testOptions(t *testing.T) Options {
	if runtime.GOOS != "linux" {
		t.Skip("needs signals, and a count of descriptors")
	}
	o := Defaults()
	var err error
	if o.Executable, err = os.Executable(); err != nil {
		t.Fatal(err)
	}
	o.Dir, o.Duration, o.Clients, o.faces = t.TempDir(), time.Second, 1, o.faces[:1]
	return o
}

func only(inject func(*run, context.Context) error) []fault {
	return []fault{{kind: &kind{name: "planted", inject: func(r *run, ctx context.Context, _ fault) (time.Time, error) {
		return time.Now(), inject(r, ctx)
	}}}}
}
