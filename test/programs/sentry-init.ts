// For "node --import", as Sentry's manual sets it up. It sends only errors, and only to SENTRY_DSN.
import * as Sentry from '@sentry/node';

Sentry.init({
  sendClientReports: false,
  spotlight: false,
  defaultIntegrations: false,
  integrations: [
    Sentry.linkedErrorsIntegration(),
    Sentry.onUncaughtExceptionIntegration(),
    Sentry.onUnhandledRejectionIntegration(),
  ],
});
