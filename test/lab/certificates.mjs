import { scratchFolder } from './namespace.mjs';
import { sh } from '../../scripts/shell.mjs';

/** An authority, a server's pair and a client's, in a folder that suits DOCKER_CERT_PATH. */
export async function makeCertificates(address = '127.0.0.1') {
  const folder = scratchFolder('tls');
  await sh(
    `cd "$1"
     new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "$@"; }
     signed() { new -CA ca.pem -CAkey ca-key.pem -addext basicConstraints=CA:FALSE "$@"; }
     new -subj /CN=authority -keyout ca-key.pem -out ca.pem
     signed -subj /CN=server -addext subjectAltName="IP:127.0.0.1,IP:$2" -keyout server-key.pem -out server.pem
     signed -subj /CN=client -addext extendedKeyUsage=clientAuth -keyout key.pem -out cert.pem
     chmod a+r ./*.pem`,
    ...[folder, address],
  );
  return {
    folder,
    daemonArguments: [
      ...['-H', 'unix:///run/docker.sock', '-H', 'tcp://127.0.0.1:2376', '--tlsverify'],
      ...['--tlscacert', `${folder}/ca.pem`, '--tlscert', `${folder}/server.pem`],
      ...['--tlskey', `${folder}/server-key.pem`],
    ],
    env: { DOCKER_HOST: 'tcp://127.0.0.1:2376', DOCKER_TLS_VERIFY: '1', DOCKER_CERT_PATH: folder },
  };
}
