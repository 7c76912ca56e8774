package config

import "github.com/patchbay-router/patchbay/config/internal/schema"

// declareBondyOnly covers the parts of Bondy that have no counterpart here.
func declareBondyOnly(s schema.Scope) {
	s.ErlangOnly("vm.*", "erlang.*", "store.*", "aae.*", "plum_db.*", "partisan.*", "leveldb.*", "rocksdb.*", "sasl", "distributed_cookie")
	s.NoEffect("There is no broker bridge.", "broker_bridge.*")
	s.NoEffect("There is no bridge relay.", "bridge.*", "edge.*")
	s.NoEffect("The router is not an OAuth2 server.", "oauth2.*")
	s.NoEffect("Load is held back per connection; see the limits.", "load_regulation.*")
	s.NoEffect("There is no store or registry to wait for or to partition.", "startup.*", "registry.*")
	s.NoEffect("Logs go to standard error; see `log.level` and `log.format`.", "log.console", "log.console.*",
		"log.async_threshold.*", "log.error.*", "log.crash", "log.crash.*", "log.syslog", "log.syslog.*", "log.handlers.*", "log.file.*")
	s.NoEffect("The serializers have no options.", "wamp.serializers.*", "wamp.json.*")
	s.NoEffect("The router is a single binary.", "platform_bin_dir", "platform_lib_dir")
}
