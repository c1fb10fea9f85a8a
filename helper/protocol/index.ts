// Everything that crosses the helper's socket. Released names and fields are only ever added to.
export * from './constants';
export * from './errors';
export * from './kinds';
export * from './notifications';
export * from './requests';
export type * from './results';
