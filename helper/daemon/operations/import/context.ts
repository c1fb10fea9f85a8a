import type { Params } from '../../../protocol';
import type { OperationScope } from '../../context/scope';
import type { Target } from '../../discovery/plan';
import type { Part } from '../../store/archive/format';
import type { Manifest } from '../../store/manifest';

export interface ImportContext extends OperationScope {
  params: Params<'import'>;
  /** This and `leftOut` are filled in during the import, for its result. */
  foundIn?: string;
  leftOut: string[];
}

/** One snapshot that an import makes. */
export interface Draft {
  target: Target;
  manifest: Manifest;
  /** Missing unless the archive is Rewind's own. */
  part?: Part;
}

export const isPipe = ({ fileName }: Params<'import'>): boolean => fileName === '-';

/** What messages call the file, at the start of a sentence. */
export const titleOf = (params: Params<'import'>): string =>
  isPipe(params) ? 'The input' : params.fileName;

/** The file's name without the endings of tar and of its compression. */
export const stemOf = ({ fileName }: Params<'import'>): string =>
  fileName.replace(/(?<=.)(\.tar)?(\.(gz|zstd?|xz|bz2|t(gz|zst|xz|bz2?)))?$/i, '');
