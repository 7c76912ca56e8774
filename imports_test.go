package patchbay

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestImportsPointOneWay(t *testing.T) {
	// Each layer may import itself and these. The store sits below the actors.
	below := map[string][]string{
		"protocol":          {},
		"internal/protocol": {"protocol"},
		"config":            {"protocol"},
		"actors":            {"protocol", "internal/protocol", "config", "internal/store", "internal/pemfile", "internal/validator"},
		"transports":        {"protocol", "internal/protocol", "config", "internal/store", "internal/pemfile", "internal/validator", "internal/adminapi", "actors"},
	}
	// Pure rules have no sockets and no actors.
	impure := []string{"net", "github.com/asynkron/protoactor-go/actor", "github.com/valyala/fasthttp"}
	for layer, allowed := range below {
		err := filepath.WalkDir(layer, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
			if err != nil {
				return err
			}
			for _, spec := range file.Imports {
				imported := strings.Trim(spec.Path.Value, `"`)
				own, isOwn := strings.CutPrefix(imported+"/", modulePath+"/")
				permitted := slices.ContainsFunc(append(allowed, layer), func(folder string) bool { return strings.HasPrefix(own, folder+"/") })
				if isOwn && !permitted || strings.HasSuffix(layer, "protocol") && slices.Contains(impure, imported) {
					t.Errorf("%s imports %s", path, imported)
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}
