// The official images fill a new database through a temporary server, which is not the one to save.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openDatabase, startDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';

useDockerHost();

// The pause keeps the temporary server up, half filled, while the snapshot is asked for.
const SQL = {
  '1.sql': 'CREATE TABLE log (n int PRIMARY KEY); INSERT INTO log VALUES (1);',
  '2.sh': 'sleep 2',
  '3.sql': 'INSERT INTO log VALUES (2);',
};
const insert = (n) => `db.getSiblingDB('app').log.insertOne({ _id: ${n} });`;
const JAVASCRIPT = { '1.js': insert(1), '2.sh': 'sleep 2', '3.js': insert(2) };

test.for([
  ['postgres:15', 'postgres', SQL],
  ['mariadb:10.11', 'mysql', SQL],
  ['mysql:8.4', 'mysql', SQL],
  ['mongo:5.0', 'mongodb', JAVASCRIPT],
])('a snapshot of a new %s holds all of its init files', async ([image, kind, files], { skip }) => {
  skip(lacksImage(image));
  const folder = scratchFolder('initdb');
  for (const [name, text] of Object.entries(files)) writeFileSync(`${folder}/${name}`, text);
  const name = image.split(':')[0];
  const args = ['-v', `${folder}:/docker-entrypoint-initdb.d:ro`];
  const port = await startDatabase(kind, name, image, { args });
  await rewindJson('snapshot', name);

  const db = await openDatabase(kind, port, name);
  await db.wreck();
  await rewindJson('restore', name);
  expect(await db.numbers()).toEqual([1, 2]);
});
