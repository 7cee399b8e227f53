/** The path of each link below `folder` whose target does not exist. */
export async function danglingLinks(sysfs, folder = '') {
  const dangling = [];
  for (const name of await sysfs.list(folder || '/')) {
    const path = `${folder}/${name}`;
    const { type } = await sysfs.lstat(path);
    if (type === 'directory') dangling.push(...(await danglingLinks(sysfs, path)));
    if (type === 'link') await sysfs.list(path).catch(() => dangling.push(path));
  }
  return dangling;
}
