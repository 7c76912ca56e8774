package auth

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// OIDCMount is a place where a realm's OIDC login, callback and logout are served.
type OIDCMount struct {
	// Host is a lower-case name without a port, or empty for any.
	Host string
	// Base comes before "/oidc/". It is empty or starts with a slash, and never ends with one.
	Base string
	// HTTP and HTTPS say over which schemes the routes exist.
	HTTP, HTTPS bool
	Realm       string
	// Provider serves a login that names none.
	Provider string
}

// Overlaps reports whether one request could be meant for either mount.
func (m OIDCMount) Overlaps(other OIDCMount) bool {
	return m.Host == other.Host && m.Base == other.Base && (m.HTTP && other.HTTP || m.HTTPS && other.HTTPS)
}

// apiSpecs reads one file of API specifications.
type apiSpecs struct {
	realms    []Realm
	lookupEnv func(name string) (string, bool)
	mounts    []OIDCMount
}

// ParseAPISpecs finds the OIDC routes in a file of Bondy's API specifications, given
// as UTF-8. The mounts are nil if any problem is an error. A provider written ${NAME}
// is taken from lookupEnv.
func ParseAPISpecs(data []byte, realms []Realm, lookupEnv func(name string) (string, bool)) ([]OIDCMount, []SpecProblem) {
	const expected = "expected an API specification, or an array of them"
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, []SpecProblem{{Message: "the file is empty; " + expected}}
	}
	root, problem := parseSpecJSON(data)
	if problem != nil {
		return nil, []SpecProblem{*problem}
	}
	report := newSpecReport(0, "")
	report.realm = ""
	file, specs := specValue{report: report}.child("", root), &apiSpecs{realms: realms, lookupEnv: lookupEnv}
	switch root.raw[0] {
	case '{':
		specs.read(file)
	case '[':
		for _, spec := range file.list() {
			specs.read(spec)
		}
	default:
		report.fail("", expected)
	}
	// Versions share their specification's fields, and so its problems.
	var problems []SpecProblem
	seen := map[SpecProblem]bool{}
	for _, p := range report.problems {
		if !seen[p] {
			problems, seen[p] = append(problems, p), true
		}
	}
	if len(report.failed) > 0 {
		return nil, problems
	}
	return specs.mounts, problems
}

func (a *apiSpecs) read(spec specValue) {
	if !spec.object("id", "name", "host", "realm_uri", "meta", "variables", "defaults", "status_codes", "versions") {
		spec.report.fail(spec.path, "expected an object")
		return
	}
	versions := spec.field("versions")
	if !versions.object() || len(versions.names()) == 0 {
		spec.report.fail(versions.path, `expected at least one version, such as {"1": {"base_path": "/auth"}}`)
		return
	}
	for _, name := range versions.names() {
		version := versions.field(name)
		if version.object("base_path", "is_active", "variables", "defaults", "paths", "info") && version.field("is_active").flag(true) {
			a.readVersion(spec, version)
		}
	}
}

var (
	variableReference = regexp.MustCompile(`^\{\{\s*variables\.([^\s{}]+)\s*\}\}$`)
	hostName          = regexp.MustCompile(`^[a-z0-9-]+(\.[a-z0-9-]+)*$`)
	plainPath         = regexp.MustCompile(`^(/[A-Za-z0-9._~-]+)*$`)
)

// inherited finds an entry of the version's variables or defaults, or else the specification's.
func inherited(spec, version specValue, table, name string) specValue {
	if own := version.field(table); own.object() && own.field(name).present() {
		return own.field(name)
	}
	spec.field(table).object()
	return spec.field(table).field(name)
}

func (a *apiSpecs) readVersion(spec, version specValue) {
	report := spec.report
	resolve := func(v specValue) specValue {
		if !v.isText() {
			return v
		}
		match := variableReference.FindStringSubmatch(v.text())
		if match == nil {
			return v
		}
		target := inherited(spec, version, "variables", match[1])
		if !target.present() {
			report.fail(v.path, "there is no variable %q", match[1])
		}
		return target
	}
	if paths := version.field("paths"); paths.object() && len(paths.names()) > 0 {
		report.warn(paths.path, "REST paths are not served, so these %d answer 404; only the OIDC routes are mounted", len(paths.names()))
	}
	security := resolve(inherited(spec, version, "defaults", "security"))
	if !security.object("type", "provider") || !strings.EqualFold(security.field("type").text(), "oidc") {
		report.warn(version.path, `mounts nothing, because the type of defaults.security is not "oidc"`)
		return
	}
	mount := OIDCMount{Realm: spec.field("realm_uri").text(), Host: readHost(spec.field("host"))}
	mount.Provider = a.readProvider(spec.field("realm_uri"), resolve(security.field("provider")))
	schemes := resolve(inherited(spec, version, "defaults", "schemes"))
	listed := foldNames(schemes.texts())
	mount.HTTP, mount.HTTPS = listed == nil || slices.Contains(listed, "http"), listed == nil || slices.Contains(listed, "https")
	if !mount.HTTP && !mount.HTTPS || slices.ContainsFunc(listed, func(s string) bool { return s != "http" && s != "https" }) {
		report.fail(schemes.path, `expected a list of "http" and "https"`)
	}
	base := version.field("base_path")
	for _, mount.Base = range readBasePaths(base) {
		switch i := slices.IndexFunc(a.mounts, mount.Overlaps); {
		case i < 0:
			a.mounts = append(a.mounts, mount)
		case a.mounts[i] != mount:
			report.fail(base.path, "%s/oidc/ is already mounted with another realm, provider or schemes", mount.Base)
		}
	}
}

func readHost(v specValue) string {
	host := strings.ToLower(cmp.Or(v.text(), "_"))
	if host == "_" {
		return ""
	}
	if !hostName.MatchString(host) {
		v.report.fail(v.path, `expected "_" for any host, or one name without a port`)
	}
	return host
}

// readBasePaths spells a path with and without each of its [optional] parts.
func readBasePaths(v specValue) (paths []string) {
	const maxOptional = 4
	if !v.present() {
		v.report.fail(v.path, "is required")
		return nil
	}
	spellings := []string{v.text()}
	for range maxOptional {
		for i, text := range spellings {
			end := max(strings.IndexByte(text, ']'), 0)
			if start := strings.LastIndexByte(text[:end], '['); start >= 0 {
				spellings[i] = text[:start] + text[end+1:]
				spellings = append(spellings, text[:start]+text[start+1:end]+text[end+1:])
			}
		}
	}
	for _, text := range spellings {
		path := ""
		for segment := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '/' }) {
			path += "/" + segment
		}
		if !plainPath.MatchString(path) || strings.Contains(path+"/", "/./") || strings.Contains(path+"/", "/../") {
			v.report.fail(v.path, "expected a path of letters, digits and ._~- with at most %d [optional] parts", maxOptional)
			return nil
		}
		paths = append(paths, path)
	}
	return paths
}

// readProvider also says what would keep the realm's logins from ending in a session.
func (a *apiSpecs) readProvider(realmURI, v specValue) string {
	report, name := v.report, v.text()
	i := slices.IndexFunc(a.realms, func(r Realm) bool { return r.URI == realmURI.text() })
	switch {
	case name == "":
		report.fail(v.path, "is required")
	case !realmURI.present():
		report.fail(realmURI.path, "is required")
	case i < 0:
		report.fail(realmURI.path, "there is no realm %q in the security file", realmURI.text())
	case a.realms[i].IsPrototype:
		report.fail(realmURI.path, "the realm %q is a prototype, which has no sessions", realmURI.text())
	case !FitsCookieName(realmURI.text()):
		report.fail(realmURI.path, "the realm %q cannot be part of a cookie's name", realmURI.text())
	}
	if i < 0 || name == "" {
		return name
	}
	realm, hint := &a.realms[i], ""
	if variable, ok := strings.CutPrefix(name, "${"); ok && strings.HasSuffix(variable, "}") {
		variable = strings.TrimSuffix(variable, "}")
		value, _ := a.lookupEnv(variable)
		if name = cmp.Or(value, name); value == "" {
			hint = fmt.Sprintf("; set the environment variable %s", variable)
		}
	}
	provider, declared := realm.OIDCProviders[name]
	if !declared {
		report.warn(v.path, "the realm %q has no provider %q under info.oidc_providers, so a login must name another%s", realm.URI, name, hint)
	}
	if realm.Open || realm.IsSSORealm {
		return name
	}
	if !slices.Contains(realm.AuthMethods, MethodCookie) || !slices.Contains(realm.AuthMethods, MethodOIDC) {
		report.warn(realmURI.path, "the authmethods of %q must list %s and %s, or a login opens no session", realm.URI, MethodCookie, MethodOIDC)
	}
	forAll := func(s Source) bool { return s.AuthMethod == MethodCookie && slices.Contains(s.Usernames, RoleAll) }
	if provider.AutoProvision && !slices.ContainsFunc(realm.Sources, forAll) {
		report.warn(realmURI.path, "%q needs a source of the method cookie for all users, or those that auto_provision makes cannot join", realm.URI)
	}
	return name
}

// FitsCookieName reports whether a realm's URI can end the name of its cookies.
func FitsCookieName(realm string) bool {
	return realm != "" && !strings.ContainsFunc(realm, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`()<>@,;:\"/[]?={}`, r) })
}
