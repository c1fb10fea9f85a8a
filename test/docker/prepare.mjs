import { installDocker, OLDEST_DOCKER } from '../lab/docker-releases.mjs';

// Docker 20.10 links against the device mapper's library, and goes with the Compose of its time.
export const tools = { dmsetup: 'dmsetup', '/usr/bin/docker-compose': 'docker-compose' };

export const prepare = () => installDocker(OLDEST_DOCKER);

export const forMainPaths = {};
