export * from '@sentry/node';
export * from './index';
