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

/** On macOS and Linux, Rancher Desktop's virtual machine has another name. */
export const isRancherOnWindows = (info: DockerInfo): boolean =>
  info.OperatingSystem.startsWith('Rancher Desktop WSL');

export const hasOption = (info: DockerInfo, name: 'rootless' | 'userns'): boolean =>
  info.SecurityOptions?.includes(`name=${name}`) ?? false;
