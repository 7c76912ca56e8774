package httptransports_test

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

// nginxConfig proxies with the defaults, buffering and HTTP/1.0 among them. Only the
// minute of silence after which nginx gives up is shortened.
const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr warn;
events {}
http {
  access_log off;
  client_body_temp_path temp;
  proxy_temp_path temp;
  fastcgi_temp_path temp;
  uwsgi_temp_path temp;
  scgi_temp_path temp;
  server {
    listen %s;
    location / {
      proxy_pass %s;
      proxy_read_timeout %dms;
    }
  }
}
`

const nginxPatience = 2 * time.Second

// behindNginx sends the site's later requests through a real nginx.
func (s *site) behindNginx() {
	onPath, _ := exec.LookPath("nginx")
	inSbin, _ := exec.LookPath("/usr/sbin/nginx")
	routertest.Need(s, onPath+inSbin != "", "nginx")
	address, folder := fmt.Sprint("127.0.0.1:", routertest.FreePort(s)), s.TempDir()
	file := filepath.Join(folder, "nginx.conf")
	if err := os.WriteFile(file, fmt.Appendf(nil, nginxConfig, address, s.url, nginxPatience.Milliseconds()), 0o600); err != nil {
		s.Fatal(err)
	}
	nginx := exec.CommandContext(s.Context(), cmp.Or(onPath, inSbin), "-p", folder, "-c", file)
	nginx.Stderr = s.Output()
	if err := nginx.Start(); err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = nginx.Wait() }) // the end of the test's context kills it
	routertest.Eventually(s, "nginx is listening", func() bool {
		_, err := os.Stat(filepath.Join(folder, "nginx.pid"))
		return err == nil
	})
	s.url = "http://" + address
}

func TestSSEThroughNginx(t *testing.T) {
	t.Parallel()
	t.Run("nothing is held back", func(t *testing.T) {
		t.Parallel()
		// With no keepalives to push them out, buffered headers or events would never come.
		s := start(t, func(cfg *config.Config) { cfg.HTTPTransports.SSE.PingEnabled = false })
		s.behindNginx()
		c := s.open(sse)
		c.stream = c.attach()
		mentions(t, c.stream.header.Get("Server"), "nginx")
		c.ask(hello, "[2,")
		c.ask(ping, pong)
		// The control for the other half: nginx does cut a silent stream.
		if line, err := c.stream.lines.ReadString('\n'); err == nil || os.IsTimeout(err) {
			t.Errorf("the silent stream gave %q, %v", line, err)
		}
	})
	t.Run("keepalives outlast silence", func(t *testing.T) {
		t.Parallel()
		s := start(t, func(cfg *config.Config) { cfg.HTTPTransports.SSE.PingInterval = 100 * time.Millisecond })
		s.behindNginx()
		c := s.subscriber(sse)
		for began := time.Now(); time.Since(began) < nginxPatience*5/4; {
			mentions(t, c.stream.block(), ": keepalive")
		}
		s.peer().publish(`["late"]`)
		mentions(t, c.next(), `["late"]`)
	})
}
