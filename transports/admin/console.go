package admin

import (
	"embed"
	"io/fs"
	"path"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/transports/web"
)

//go:embed console
var consoleFiles embed.FS

// consolePolicy lets the page load its own files and nothing else. With no trusted
// type allowed, a browser refuses every way of turning a string into markup.
const consolePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes does not come from package mime, which trusts the machine's own tables.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// mountConsole serves the page without the token, which the page must be there to
// ask for. Its files are the same on every router.
func mountConsole(mux *web.Mux, g *guard) {
	names, _ := fs.Glob(consoleFiles, "console/*") // the pattern is valid
	for _, name := range names {
		at := "/" + name
		if name == "console/index.html" {
			at = "/"
		}
		mux.Handle(at, after(only(fasthttp.MethodGet, consoleFile(name).handle), g.checkHost, checkOriginUnlessLinked))
	}
}

func consoleFile(name string) route {
	return func(ctx *fasthttp.RequestCtx) error {
		content, err := consoleFiles.ReadFile(name)
		if err != nil {
			return err
		}
		header := &ctx.Response.Header
		header.SetContentType(contentTypes[path.Ext(name)])
		header.Set(fasthttp.HeaderContentSecurityPolicy, consolePolicy)
		header.Set(fasthttp.HeaderReferrerPolicy, "same-origin")
		header.Set(fasthttp.HeaderCacheControl, "no-cache")
		header.Set("Cross-Origin-Opener-Policy", "same-origin")
		ctx.Response.SetBodyRaw(content)
		return nil
	}
}

// checkOriginUnlessLinked lets a link on another site, such as a runbook, open the console.
func checkOriginUnlessLinked(ctx *fasthttp.RequestCtx) error {
	header := &ctx.Request.Header
	if string(header.Peek("Sec-Fetch-Dest")) == "document" && len(header.Peek(fasthttp.HeaderOrigin)) == 0 {
		return nil
	}
	return checkOrigin(ctx)
}
