package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
)

// nginxConfig is a proxy at its best: no access log, no files, and connections kept on both sides.
const nginxConfig = `daemon off;
worker_processes WORKERS;
pid nginx.pid;
error_log stderr warn;
events { worker_connections 4096; }
http {
  access_log off;
  client_body_temp_path temp;
  proxy_temp_path temp;
  fastcgi_temp_path temp;
  uwsgi_temp_path temp;
  scgi_temp_path temp;
  client_max_body_size 4m;
  client_body_buffer_size 2m;
  proxy_max_temp_file_size 0;
  keepalive_requests 1000000000;
  upstream api {
    server UPSTREAM;
    keepalive POOL;
    keepalive_requests 1000000000;
  }
  server {
    listen LISTEN;
    location / {
      proxy_pass http://api;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
    }
  }
}
`

func findNginx() (string, error) {
	for _, name := range []string{"nginx", "/usr/sbin/nginx"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", skipped("nginx is not installed")
}

// nginx proxies upstream, and keeps up to pool idle connections to it in each worker.
func (l *lab) nginx(ctx context.Context, binary, upstream string, pool int) (*server, error) {
	dir, ports, err := l.workspace(1)
	if err != nil {
		return nil, err
	}
	listen := loopback(ports[0])
	if c := l.certificate; c != nil {
		listen += fmt.Sprintf(" ssl; ssl_protocols TLSv1.3; ssl_certificate %q; ssl_certificate_key %q", c.certFile, c.keyFile)
	}
	config := strings.NewReplacer(
		"WORKERS", strconv.Itoa(cmp.Or(l.Procs, runtime.GOMAXPROCS(0))),
		"UPSTREAM", upstream, "POOL", strconv.Itoa(pool), "LISTEN", listen,
	).Replace(nginxConfig)
	configFile := filepath.Join(dir, "nginx.conf")
	if err := os.WriteFile(configFile, []byte(config), 0o600); err != nil {
		return nil, err
	}
	s, err := l.launch(ctx, dir, accepting(ports[0]), binary, "-p", dir, "-c", configFile)
	if err != nil {
		return nil, err
	}
	s.endpoint = l.endpoint("http", ports[0], "")
	return s, nil
}
