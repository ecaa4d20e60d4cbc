<?xml version="1.0" encoding="UTF-8"?>
<!-- Shows every element of a CAP alert, of any version, to a human reader. body.py does the
     same for the site's own pages. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output method="html" encoding="UTF-8" doctype-system="about:legacy-compat" indent="no"/>
  <xsl:param name="css" select="'../assets/site.css'"/>

  <xsl:variable name="labels">
    |identifier=Identifier|sender=Sender|sent=Sent|status=Status|msgType=Message type|
    |password=Password|source=Source|scope=Scope|restriction=Restriction|addresses=Addresses|
    |address=Addresses|code=Code|note=Note|references=References|reference=References|
    |incidents=Incidents|incident=Incidents|language=Language|category=Category|event=Event|
    |responseType=Response|urgency=Urgency|severity=Severity|certainty=Certainty|
    |audience=Audience|eventCode=Event code|effective=Effective|onset=Onset|expires=Expires|
    |senderName=Issued by|web=More information|contact=Contact|parameter=Parameter|image=Image|
    |audio=Audio|resourceDesc=Resource|mimeType=Media type|size=Size in bytes|uri=Address|
    |derefUri=Embedded content|digest=Digest|areaDesc=Area|polygon=Polygon|circle=Circle|
    |geocode=Geocode|altitude=Altitude in feet|ceiling=Ceiling in feet|
  </xsl:variable>
  <!-- What a reader needs first; the rest of an info is folded away. -->
  <xsl:variable name="facts"
    select="'|event|responseType|urgency|severity|certainty|audience|effective|onset|expires|senderName|web|contact|image|audio|'"/>
  <xsl:variable name="prose" select="'|headline|description|instruction|area|resource|'"/>
  <xsl:variable name="links" select="'|web|uri|image|audio|'"/>
  <xsl:variable name="times" select="'|sent|effective|onset|expires|'"/>
  <xsl:variable name="right-to-left" select="'|ar|ckb|dv|fa|he|iw|ps|sd|ug|ur|yi|'"/>
  <xsl:variable name="upper" select="'ABCDEFGHIJKLMNOPQRSTUVWXYZ'"/>
  <xsl:variable name="lower" select="'abcdefghijklmnopqrstuvwxyz'"/>

  <xsl:template match="/*">
    <xsl:variable name="infos" select="*[local-name() = 'info']"/>
    <html lang="en">
      <head>
        <meta name="viewport" content="width=device-width, initial-scale=1"/>
        <title><xsl:value-of select="*[local-name() = 'identifier']"/></title>
        <link rel="stylesheet" href="{$css}"/>
      </head>
      <body class="plain">
        <main>
          <div class="cap">
            <xsl:if test="count($infos) &gt; 1">
              <nav class="languages" aria-label="Languages and parts">
                <xsl:for-each select="$infos">
                  <a href="#info-{position()}"><xsl:call-template name="language"/></a>
                </xsl:for-each>
              </nav>
            </xsl:if>
            <xsl:apply-templates select="$infos" mode="info"/>
            <section class="panel">
              <h2>About this message</h2>
              <dl><xsl:apply-templates select="*[local-name() != 'info']"/></dl>
            </section>
          </div>
        </main>
      </body>
    </html>
  </xsl:template>

  <xsl:template name="language">
    <xsl:variable name="given" select="normalize-space(*[local-name() = 'language'])"/>
    <xsl:value-of select="$given"/>
    <xsl:if test="not($given)">en-US</xsl:if>
  </xsl:template>

  <xsl:template match="*" mode="info">
    <xsl:variable name="language"><xsl:call-template name="language"/></xsl:variable>
    <xsl:variable name="primary"
      select="translate(substring-before(concat($language, '-'), '-'), $upper, $lower)"/>
    <xsl:variable name="direction">
      <xsl:choose>
        <xsl:when test="contains($right-to-left, concat('|', $primary, '|'))">rtl</xsl:when>
        <xsl:otherwise>auto</xsl:otherwise>
      </xsl:choose>
    </xsl:variable>
    <xsl:variable name="areas" select="*[local-name() = 'area']"/>
    <section class="panel info" id="info-{position()}">
      <div lang="{$language}" dir="{$direction}">
        <h2>
          <xsl:value-of select="*[local-name() = 'headline']"/>
          <xsl:if test="not(*[local-name() = 'headline'])">
            <xsl:value-of select="*[local-name() = 'event']"/>
          </xsl:if>
        </h2>
        <xsl:if test="$areas">
          <p class="areas">
            <xsl:for-each select="$areas/*[local-name() = 'areaDesc']">
              <xsl:if test="position() &gt; 1"> · </xsl:if>
              <xsl:value-of select="."/>
            </xsl:for-each>
          </p>
        </xsl:if>
        <xsl:for-each select="*[local-name() = 'description' or local-name() = 'instruction']">
          <p class="{local-name()}"><xsl:value-of select="."/></p>
        </xsl:for-each>
      </div>
      <dl>
        <xsl:apply-templates select="*[contains($facts, concat('|', local-name(), '|'))]"/>
        <xsl:apply-templates select="*[local-name() = 'resource']/*"/>
      </dl>
      <details>
        <summary>Codes and coordinates</summary>
        <dl>
          <xsl:apply-templates
            select="*[not(contains(concat($facts, $prose), concat('|', local-name(), '|')))]"/>
          <xsl:apply-templates select="$areas/*"/>
        </dl>
      </details>
    </section>
  </xsl:template>

  <xsl:template match="*">
    <xsl:variable name="name" select="local-name()"/>
    <xsl:variable name="label"
      select="substring-before(substring-after($labels, concat('|', $name, '=')), '|')"/>
    <xsl:variable name="start" select="translate(substring(normalize-space(), 1, 8), $upper, $lower)"/>
    <dt>
      <xsl:value-of select="$label"/>
      <xsl:if test="not($label)"><xsl:value-of select="$name"/></xsl:if>
    </dt>
    <dd>
      <bdi>
        <xsl:choose>
          <xsl:when test="$name = 'password' or $name = 'Signature'">Present, and not shown</xsl:when>
          <xsl:when test="*[local-name() = 'valueName']">
            <b><xsl:value-of select="*[local-name() = 'valueName']"/></b>
            <xsl:text> </xsl:text>
            <xsl:value-of select="*[local-name() = 'value']"/>
          </xsl:when>
          <!-- Only web addresses become links: any other scheme could run a script. -->
          <xsl:when test="contains($links, concat('|', $name, '|'))
              and (starts-with($start, 'http://') or $start = 'https://')">
            <a href="{normalize-space()}" rel="nofollow noopener"><xsl:value-of select="."/></a>
          </xsl:when>
          <xsl:when test="contains($times, concat('|', $name, '|'))">
            <time datetime="{.}">
              <xsl:value-of select="concat(substring(., 1, 10), ' ', substring(., 12, 8), ' ', substring(., 20))"/>
            </time>
          </xsl:when>
          <xsl:otherwise><xsl:value-of select="."/></xsl:otherwise>
        </xsl:choose>
      </bdi>
    </dd>
  </xsl:template>
</xsl:stylesheet>
