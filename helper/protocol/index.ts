// Everything that crosses the helper's socket. Users rely on the fields that `--json` and the API show.
export * from './constants';
export * from './errors';
export * from './invalid-archive';
export * from './kinds';
export * from './notifications';
export * from './requests';
export type * from './results';
