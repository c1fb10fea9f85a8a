export { installRunners as prepare } from '../lab/runners.mjs';

export const tools = {
  '/usr/lib/python3/dist-packages/psycopg': 'python3-psycopg',
  '/usr/lib/python3/dist-packages/xdist': 'python3-pytest-xdist',
};

export const forMainPaths = {};
