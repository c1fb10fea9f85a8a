// dockerode loads these for SSH and BuildKit, which Rewind never asks of it: 650 KB and 90 ms.
export const withoutUnusedTransports = {
  name: 'without-unused-transports',
  setup(plugin) {
    const filter = /^(ssh2|@grpc\/grpc-js|@grpc\/proto-loader|protobufjs)$/;
    plugin.onResolve({ filter }, ({ path }) => ({ path, namespace: 'unused' }));
    plugin.onLoad({ filter: /./, namespace: 'unused' }, () => ({ contents: 'module.exports={}' }));
  },
};
