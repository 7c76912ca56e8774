package openapi

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
)

func readDocument(file string, read func(string) ([]byte, error)) (*openapi3.T, error) {
	document, err := parse(file, read)
	if err != nil {
		// One bad reference fails the library's whole load, but should cost only its operations.
		document, err = parse(file, newMender(read).read)
	}
	if err != nil {
		return nil, err
	}
	switch version := document.OpenAPI + "."; {
	case strings.HasPrefix(version, "3.0."), strings.HasPrefix(version, "3.1."):
		return document, nil
	case document.Extensions["swagger"] != nil:
		return nil, errors.New("this is a Swagger 2.0 document; convert it to OpenAPI 3.0 or 3.1")
	}
	return nil, fmt.Errorf("the field openapi is %.20q; expected a version of 3.0 or 3.1", document.OpenAPI)
}

func parse(file string, read func(string) ([]byte, error)) (*openapi3.T, error) {
	loader := openapi3.NewLoader()
	loader.ReadFromURIFunc = func(_ *openapi3.Loader, location *url.URL) ([]byte, error) {
		if !isFile(location) {
			return nil, errRemote
		}
		return read(filepath.FromSlash(location.Path))
	}
	return loader.LoadFromFile(file)
}

var errRemote = errors.New("remote references are not fetched")

func isFile(location *url.URL) bool {
	return location.Host == "" && (location.Scheme == "" || location.Scheme == "file")
}
