package clients_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/nodetest"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

func TestOIDCExampleInChromium(t *testing.T) {
	t.Parallel()
	routertest.Need(t, nodetest.Chromium() != "", "Chromium")
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	certificate := routertest.NewCertificate(t)
	argument, err := json.Marshal(map[string]string{"certFile": certificate.CertFile, "keyFile": certificate.KeyFile})
	must(err)
	script := nodetest.Command(t, "testdata/oidc.mjs", string(argument))
	script.Stderr = t.Output()
	stdin, err := script.StdinPipe()
	must(err)
	stdout, err := script.StdoutPipe()
	must(err)
	must(script.Start())
	output := bufio.NewReader(stdout)
	line, err := output.ReadBytes('\n')
	must(err)
	var addresses struct{ Issuer, Page string }
	must(json.Unmarshal(line, &addresses))

	// The example's own files, moved to free ports and TLS.
	load := func() *config.Config {
		cfg, diagnostics := config.Load(config.Options{Dir: filepath.Join(nodetest.Root(t), "examples", "oidc")})
		if len(diagnostics) > 0 {
			t.Fatal(diagnostics)
		}
		return cfg
	}
	cfg := load()
	cfg.BindLoopback()
	cfg.UseFreePorts()
	certificate.Serve(&cfg.Listeners.HTTPS.Listener)
	cfg.Listeners.HTTPS.CORS.AllowedOrigins = []string{addresses.Page}
	cfg.Operations.DataDir, cfg.OIDC.RefreshInterval, cfg.Limits.HelloTimeout = t.TempDir(), 300*time.Millisecond, routertest.Patience
	router := routertest.Start(t, cfg)
	url := fmt.Sprint("https://localhost:", router.Addr("api_gateway.https").(*net.TCPAddr).Port)
	chat := load().Realm("com.example.chat")
	provider := chat.OIDCProviders["demo"]
	provider.Issuer, provider.RedirectURI = addresses.Issuer, url+"/auth/oidc/demo/callback"
	chat.OIDCProviders["demo"] = provider
	must(router.SetRealms([]auth.Realm{*chat}))

	_, err = io.WriteString(stdin, url)
	must(err)
	must(stdin.Close())
	report, err := io.ReadAll(output)
	must(err)
	reportChecks(t, string(report), 6)
	must(script.Wait())
}
