import type { Container } from '../../docker/containers';
import type { Database, Server } from '../database';

/** Where the database keeps its files. */
export interface Layout {
  /** Where the data directory may be, likeliest first. */
  dataPaths(container: Container): (string | undefined)[];
  /** The data directory that this server really uses. Default: its working directory. */
  observeDataPath?(server: Server): Promise<string | undefined>;
  /** A folder that has every file of one of these lists is a data directory. */
  markers: string[][];
  /** True if a server that has never saved leaves no marker. */
  startsEmpty?: boolean;
  /** Folders in the data directory that a snapshot can do without, if they are kept elsewhere. */
  scratchFolders?: string[];
  /** Other paths that a snapshot must cover: logs and tablespaces that are kept elsewhere. */
  otherDataPaths?(database: Database): Promise<string[]>;
  /** Matches the names of files that a snapshot must cover, wherever the server has them open. */
  dataFiles?: RegExp;
  /** As `dataFiles`, for files that a snapshot can do without. It covers those in a volume. */
  relatedFiles?: RegExp;
}
