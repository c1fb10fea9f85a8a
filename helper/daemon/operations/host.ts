// What the server needs from the operating system, by way of the layer that has the addon.
export { tryLockFile } from '../store/locks';
export { peerUid } from '../store/trees';
