FROM debian:bookworm
COPY conda /opt/mysql
COPY docker-entrypoint.sh init-files.sh usual-data.sh /usr/local/bin/
ENV MYSQL_MAJOR=8.4 MYSQL_VERSION=8.4.0-1.el9 PATH=/opt/mysql/bin:/usr/local/bin:/usr/sbin:/usr/bin
RUN rm -rf /var/lib/mysql /etc/mysql /usr/bin/mariadb* && install -d -o mysql -g mysql /var/lib/mysql /opt/initial \
 && printf '[client]\nsocket=/run/mysqld/mysqld.sock\n[mysqld]\nsocket=/run/mysqld/mysqld.sock\npid-file=/run/mysqld/mysqld.pid\ndatadir=/var/lib/mysql\nskip-name-resolve\nmysqlx=0\ninnodb_redo_log_capacity=8M\n' >/etc/my.cnf \
 && mysqld --initialize-insecure --user=mysql --datadir=/opt/initial
VOLUME /var/lib/mysql
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["mysqld"]
