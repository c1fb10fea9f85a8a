/** The part of `docker info` that decides how the helper is started. */
export interface DockerInfo {
  Name: string;
  KernelVersion: string;
  OperatingSystem: string;
  OSType: string;
  Architecture: string;
  DockerRootDir: string;
  SecurityOptions?: string[] | null;
}

export const isDesktop = (info: DockerInfo): boolean => info.OperatingSystem === 'Docker Desktop';

export const hasOption = (info: DockerInfo, name: 'rootless' | 'userns'): boolean =>
  info.SecurityOptions?.includes(`name=${name}`) ?? false;
