// What each command and pipeline stage may have changed. One that is not listed may have changed anything.
const oneOf = (names: string): Set<string> => new Set(names.trim().split(/\s+/));

/** The collections that these write to show in the statistics. */
export const WRITING = oneOf('insert update delete findAndModify bulkWrite $merge');

/** What these did shows only in the lists of collections and indexes. */
export const DEFINING = oneOf('create createIndexes drop dropDatabase dropIndexes');

/** What these did stays in the server's memory, so a copy of its files does not have it. */
export const VOLATILE = oneOf(`
  setParameter profile configureFailPoint planCacheSetFilter replSetFreeze replSetMaintenance`);

const HARMLESS = oneOf(`
  aggregate count distinct explain find getMore killCursors
  abortTransaction commitTransaction startSession refreshSessions endSessions
  killSessions killAllSessions killAllSessionsByPattern killOp
  hello isMaster ping saslStart saslContinue authenticate getnonce logout connectionStatus
  listCollections listDatabases listIndexes listCommands usersInfo rolesInfo
  collStats dataSize dbHash dbStats filemd5 currentOp serverStatus top hostInfo buildInfo whatsmyuri
  getCmdLineOpts getDefaultRWConcern getFreeMonitoringStatus getLastError getLog getParameter
  replSetGetConfig replSetGetStatus planCacheClear planCacheListFilters fsync
  voteCommitIndexBuild voteAbortIndexBuild _refreshQueryAnalyzerConfiguration`);

export const isUnderstood = (name: string): boolean =>
  name.startsWith('$')
    ? name !== '$out'
    : [HARMLESS, WRITING, DEFINING].some((each) => each.has(name));
