package patchbay

import (
	"context"
	"time"

	"github.com/patchbay-router/patchbay/internal/tracing"
)

func (r *Router) startTracing() error {
	const lastExport = time.Second
	if !r.config.Operations.Tracing.Enabled {
		return nil
	}
	settings := r.config.Operations
	settings.NodeName = r.config.NodeName()
	tracer, err := tracing.Start(settings, Version(), r.log)
	if err != nil {
		return err
	}
	r.hub.Tracer = tracer
	r.cleanups = append(r.cleanups, func() {
		ctx, cancel := context.WithTimeout(context.Background(), lastExport)
		defer cancel()
		tracer.Stop(ctx)
	})
	return nil
}
