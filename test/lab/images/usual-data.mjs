// The settings of most tests' databases. Each image holds data that was initialised with them.
export const PASSWORD = 'lab-s3cret';

export const USUAL_ENV = {
  postgres: [`POSTGRES_PASSWORD=${PASSWORD}`],
  mysql: [`MYSQL_ROOT_PASSWORD=${PASSWORD}`, 'MYSQL_DATABASE=app'],
  mongodb: ['MONGO_INITDB_ROOT_USERNAME=root', `MONGO_INITDB_ROOT_PASSWORD=${PASSWORD}`],
};

/** Has a container begin with that data, unless its settings or init files call for other data. */
export const COPY_USUAL_DATA = ['-e', 'USUAL_DATA=copy'];

const SERVERS = {
  postgres: ['postgres', USUAL_ENV.postgres],
  mariadb: ['mariadbd', USUAL_ENV.mysql],
  mysql: ['mysqld', USUAL_ENV.mysql],
  mongo: ['mongod', USUAL_ENV.mongodb],
};

/** The last line of the Dockerfile of the image with this name. */
export function makingUsualData(name) {
  if (!SERVERS[name]) return '';
  const [server, env] = SERVERS[name];
  // After a clean stop MongoDB does without its journal, which is 300 MB of zeros.
  return `RUN install -d -m 777 /opt/usual && USUAL_DATA=make ${env.join(' ')} docker-entrypoint.sh ${server} && rm -rf /tmp/* /opt/usual/data/journal`;
}
