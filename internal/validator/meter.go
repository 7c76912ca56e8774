package validator

import (
	"errors"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

// A validation may apply this many subschemas: a base, and more for each value.
const baseSteps, stepsPerValue, maxSteps = 20_000, 100, 500_000

var errTooComplex = errors.New("too complex to validate")

// meter counts the subschemas that a validation applies. Under a recursive anyOf or
// oneOf their number doubles with each level of the value, so a few hundred bytes
// could take years.
type meter struct {
	// The library hands an extension no state of the validation, hence one at a time.
	mu   sync.Mutex
	left int
}

func (m *meter) attach(compiler *jsonschema.Compiler) {
	compiler.AssertVocabs()
	compiler.RegisterVocabulary(&jsonschema.Vocabulary{
		URL:     "urn:patchbay:meter",
		Compile: func(*jsonschema.CompilerContext, map[string]any) (jsonschema.SchemaExt, error) { return m, nil },
	})
}

// Validate implements jsonschema.SchemaExt. Only a panic can stop the library.
func (m *meter) Validate(*jsonschema.ValidatorContext, any) {
	if m.left--; m.left < 0 {
		panic(errTooComplex)
	}
}

func (m *meter) run(values int, validate func() error) (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	defer func() {
		if m.left < 0 {
			_ = recover()
			err = errTooComplex
		}
	}()
	m.left = min(baseSteps+stepsPerValue*values, maxSteps)
	return validate()
}
