package openapi

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/patchbay-router/patchbay/internal/validator"
)

// unresolvedKey stands where a $ref led nowhere, with the reason as its value.
const unresolvedKey = "x-patchbay-unresolved"

type unresolved string

func (u unresolved) Error() string { return string(u) }

func unresolvedIn(extensions map[string]any) error {
	if reason, ok := extensions[unresolvedKey].(string); ok {
		return unresolved(reason)
	}
	return nil
}

// mender reads files with their unusable references replaced by unresolvedKey.
type mender struct {
	source func(path string) ([]byte, error)
	trees  map[string]*yaml.Node
}

func newMender(source func(string) ([]byte, error)) *mender {
	return &mender{source: source, trees: map[string]*yaml.Node{}}
}

func (m *mender) read(file string) ([]byte, error) {
	root, err := m.tree(file)
	if err != nil {
		return nil, err
	}
	m.mend(file, root)
	// Unquoted, `version: 1.0` is a number, where the library insists on text.
	info := member(root, "info")
	for _, node := range []*yaml.Node{member(root, "openapi"), member(info, "version"), member(info, "title")} {
		if node != nil && node.Kind == yaml.ScalarNode {
			node.Tag, node.Style = "!!str", yaml.DoubleQuotedStyle
		}
	}
	return yaml.Marshal(root)
}

func (m *mender) tree(file string) (*yaml.Node, error) {
	if root := m.trees[file]; root != nil {
		return root, nil
	}
	data, err := m.source(file)
	if err != nil {
		return nil, err
	}
	var document yaml.Node
	if err := yaml.Unmarshal(data, &document); err != nil {
		return nil, fmt.Errorf("%s is neither JSON nor YAML: %w", filepath.Base(file), err)
	}
	if len(document.Content) == 0 {
		return nil, fmt.Errorf("%s is empty", filepath.Base(file))
	}
	m.trees[file] = document.Content[0]
	return document.Content[0], nil
}

func (m *mender) mend(file string, node *yaml.Node) {
	if reference := member(node, "$ref"); reference != nil && reference.Kind == yaml.ScalarNode {
		if err := m.follow(file, reference.Value); err != nil {
			reason := fmt.Sprintf("$ref %s: %v", validator.PublicURL(reference.Value), err)
			node.Content = []*yaml.Node{text(unresolvedKey), text(reason)}
		}
	}
	// The library follows a discriminator's mapping too, and nothing here needs it.
	if discriminator := member(node, "discriminator"); member(discriminator, "propertyName") != nil {
		if mapping := member(discriminator, "mapping"); mapping != nil {
			mapping.Content = nil
		}
	}
	for _, child := range node.Content {
		m.mend(file, child)
	}
}

func (m *mender) follow(file, reference string) error {
	target, err := url.Parse(reference)
	switch {
	case err != nil:
		return errors.New("it cannot be followed")
	case !isFile(target):
		return errRemote
	case filepath.IsAbs(target.Path):
		file = target.Path
	case target.Path != "":
		file = filepath.Join(filepath.Dir(file), target.Path)
	}
	node, err := m.tree(file)
	if err != nil || target.Fragment == "" {
		return err
	}
	pointer, ok := strings.CutPrefix(target.Fragment, "/")
	if !ok {
		return errors.New("anchors are not supported")
	}
	for step := range strings.SplitSeq(pointer, "/") {
		if node = child(node, strings.ReplaceAll(strings.ReplaceAll(step, "~1", "/"), "~0", "~")); node == nil {
			return errors.New("nothing is there")
		}
	}
	return nil
}

func child(node *yaml.Node, step string) *yaml.Node {
	if node.Alias != nil {
		node = node.Alias
	}
	if i, err := strconv.Atoi(step); err == nil && node.Kind == yaml.SequenceNode && i >= 0 && i < len(node.Content) {
		return node.Content[i]
	}
	return member(node, step)
}

func member(node *yaml.Node, key string) *yaml.Node {
	for i := 0; node != nil && node.Kind == yaml.MappingNode && i+1 < len(node.Content); i += 2 {
		if node.Content[i].Value == key {
			return node.Content[i+1]
		}
	}
	return nil
}

func text(value string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Style: yaml.DoubleQuotedStyle, Value: value}
}
