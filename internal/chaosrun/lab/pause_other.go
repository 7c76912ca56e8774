//go:build !unix

package lab

import "errors"

// Pause needs Unix signals.
func (*Node) Pause() error { return errors.ErrUnsupported }

// Resume needs Unix signals.
func (*Node) Resume() error { return errors.ErrUnsupported }
