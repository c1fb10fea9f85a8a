// The format of /proc/<pid>/mountinfo.

export interface MountEntry {
  id: string;
  /** The device number, which is the same for every mount of one filesystem. */
  device: string;
  path: string;
  type: string;
}

export function parseMounts(mountinfo: string): MountEntry[] {
  const unescape = (text: string): string =>
    text.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));
  const lines = mountinfo.trimEnd().split('\n');
  return lines.map((line) => {
    const fields = line.split(' ');
    const [id = '', , device = '', , path = ''] = fields;
    return { id, device, path: unescape(path), type: fields[fields.indexOf('-') + 1] ?? '' };
  });
}
