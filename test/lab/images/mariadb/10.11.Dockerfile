FROM debian:bookworm
COPY docker-entrypoint.sh init-files.sh usual-data.sh /usr/local/bin/
RUN rm -rf /var/lib/mysql && install -d -o mysql -g mysql /var/lib/mysql \
 && printf '[mariadbd]\nbind-address=0.0.0.0\nskip-name-resolve\ninnodb_log_file_size=8M\n' >/etc/mysql/mariadb.conf.d/99-docker.cnf
ENV MARIADB_VERSION=1:10.11.0+maria~deb12 LANG=C.UTF-8 PATH=/usr/local/bin:/usr/sbin:/usr/bin
RUN mariadb-install-db --user=mysql --datadir=/opt/initial --auth-root-authentication-method=normal --skip-test-db
VOLUME /var/lib/mysql
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["mariadbd"]
