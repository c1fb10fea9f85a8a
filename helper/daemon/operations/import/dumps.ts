// People try to import dumps. Each is refused for what it is, with the program that loads it.
import type { DumpFormat } from '../../engines/engine';
import { ENGINES, knowsEngine } from '../../engines/registry';
import { WHAT_FITS } from '../../store/archive/file-type';
import { InvalidArchive } from '../../store/archive/invalid';
import type { EngineKnowledge } from '../../store/archive/unpack';

const SQL =
  /^\s*(--|\/\*|\\(connect|restrict)\b|(CREATE|INSERT|DROP|ALTER|SET|BEGIN|START|USE|COPY|PRAGMA|SELECT|LOCK)\b)/im;

const FORMATS = ENGINES.flatMap(({ importing }) => importing.dumpFormats ?? []);

const SQL_DUMP: DumpFormat = {
  description: 'a SQL dump, not an archive of files',
  loader: ENGINES.flatMap(({ importing }) => importing.sqlClient ?? []).join(' or '),
};

const isSql = (head: string): boolean =>
  !head.includes('\0') && SQL.test(head.replace(/^\xef\xbb\xbf/, ''));

function refuse(format: DumpFormat | undefined): InvalidArchive | undefined {
  if (!format) return undefined;
  const hint = `Load it with ${format.loader}, then take a snapshot. ${WHAT_FITS}`;
  return new InvalidArchive(`is ${format.description}`, hint);
}

export const ENGINE_KNOWLEDGE: EngineKnowledge = {
  knowsEngine,
  isSingleFile: (head) => ENGINES.some(({ importing }) => importing.singleFile?.magic.test(head)),
  dumpByHead: (head) =>
    refuse(
      FORMATS.find(({ magic }) => magic !== undefined && head.startsWith(magic)) ??
        (isSql(head) ? SQL_DUMP : undefined),
    ),
  dumpByFirstMember: (name) => refuse(FORMATS.find(({ firstMember }) => firstMember === name)),
};
